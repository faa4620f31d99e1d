import sys

from mrscore.cli import main

sys.exit(main())
