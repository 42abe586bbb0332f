"""The `jaxpareto` command as its entry point runs it, with its JSON on one line."""

import contextlib
import io
import json
import resource
import sys

from jaxpareto.cli.main import main

sys.argv += ["--json", "--quiet"]
with contextlib.redirect_stdout(io.StringIO()) as output:
    main()
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
print(json.dumps(json.loads(output.getvalue()) | {"gigabytes": peak}))
