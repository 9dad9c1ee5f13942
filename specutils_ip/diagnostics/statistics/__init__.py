"""Tables that say how good a calibration is. Nothing here needs matplotlib."""

from .comparison import compare_lines, compare_scales
from .describe import by_order, describe, long_range_slope
from .gaussian import gaussian_errors
from .held_out import held_out_lines
from .lines import line_quantities, line_statistics, order_statistics
from .pairs import mode_pairs, pair_statistics
from .pixels import line_fits, stack_samples
from .polynomial import polynomial_scatter
from .shapes import profile_shapes
from .sources import cavity_table, compare_sources
from .trends import residual_trend, trend_statistics

__all__ = [
    "by_order",
    "cavity_table",
    "compare_lines",
    "compare_scales",
    "compare_sources",
    "describe",
    "gaussian_errors",
    "held_out_lines",
    "line_fits",
    "line_quantities",
    "line_statistics",
    "long_range_slope",
    "mode_pairs",
    "order_statistics",
    "pair_statistics",
    "polynomial_scatter",
    "profile_shapes",
    "residual_trend",
    "stack_samples",
    "trend_statistics",
]
