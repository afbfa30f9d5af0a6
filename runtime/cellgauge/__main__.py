import sys

from cellgauge.cli import main

sys.exit(main())
