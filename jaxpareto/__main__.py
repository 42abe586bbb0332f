"""`python -m jaxpareto`."""

import sys

from jaxpareto.cli.main import main

sys.exit(main())
