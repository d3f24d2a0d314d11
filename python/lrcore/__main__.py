"""python -m lrcore"""

from .cli import main

raise SystemExit(main())
