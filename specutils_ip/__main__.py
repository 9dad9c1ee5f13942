"""``python -m specutils_ip`` is the command ``specutils-ip``."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
