import sys

from dualproxy.cli import main

sys.exit(main())
