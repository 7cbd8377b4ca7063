"""The scorecard, and holdout trials."""

from migrations.backtest_comparisons_0013 import add_comparisons, drop_comparisons

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    add_comparisons()


def downgrade() -> None:
    drop_comparisons()
