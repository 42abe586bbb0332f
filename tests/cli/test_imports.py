import subprocess
import sys


def test_help_imports_nothing_slow():
    code = (
        "import sys; from jaxpareto.cli.main import parser; parser().format_help(); "
        "assert not {'jax', 'numpy', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
