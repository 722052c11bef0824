"""``python -m benchmarks``: every speed and memory benchmark."""

from benchmarks import (
    bootstrap_speed,
    conditional_speed,
    gmm_speed,
    large_panels,
    many_speed,
    overheads,
    preparing_speed,
    reader_speed,
    robust_speed,
    sdf_speed,
    sets_speed,
    sorts_speed,
    stocks_speed,
    two_pass_speed,
)

for module in (
    two_pass_speed,
    robust_speed,
    overheads,
    large_panels,
    preparing_speed,
    reader_speed,
    gmm_speed,
    conditional_speed,
    sdf_speed,
    bootstrap_speed,
    sets_speed,
    stocks_speed,
    sorts_speed,
    many_speed,
):
    module.main()
