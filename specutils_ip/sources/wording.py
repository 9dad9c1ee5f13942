"""The earlier place of `specutils_ip.core.wording`."""

from ..core.wording import *  # noqa: F403
