"""Keeping one product's fault from stopping the rest."""

from pydantic import ValidationError

from core.errors import SellthroughError

# Faults that a product's own figures can cause. Anything else is a bug, and fails the run.
PRODUCT_FAULTS = (SellthroughError, ValueError, ArithmeticError, MemoryError)


def reason_for(step: str, error: Exception) -> str:
    if isinstance(error, ValidationError):
        fault = error.errors()[0]
        said = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}"
    else:
        said = str(error) or type(error).__name__
    return f"It could not be {step}: {said.rstrip('.')}."
