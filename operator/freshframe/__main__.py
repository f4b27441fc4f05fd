"""`python -m freshframe`."""

from freshframe.cli.main import main

raise SystemExit(main())
