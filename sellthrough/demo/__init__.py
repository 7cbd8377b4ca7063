"""A seeded, simulated fashion chain, written as input files that also serve as templates."""

from sellthrough.demo.files import DemoChain, write_demo_chain

__all__ = ["DemoChain", "write_demo_chain"]
