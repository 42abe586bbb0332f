"""Builds the optional CPU kernels. Without a C++17 compiler the package installs without them."""

import copy
import hashlib
import platform
from pathlib import Path

import jaxlib
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

FOLDER = Path("jaxpareto/native")
SOURCES = sorted([*FOLDER.glob("*.h"), *FOLDER.glob("*.cc")])

#: As in runtime/native.py, which loads only a library that was built from the sources beside it.
DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in SOURCES)).hexdigest()[:16]

#: A library for each width of vector, in bits.
WIDTHS = {128: []}
if platform.machine().lower() in ("x86_64", "amd64"):
    WIDTHS |= {256: ["-mavx2", "-mfma"], 512: ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"]}

FLAGS = ["-std=c++17", "-O2", "-g0", "-w", "-pthread", "-fvisibility=hidden"]
FLAGS += ["-ftree-vectorize", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"]


class BuildApart(build_ext):
    """The libraries have one source, so to be built side by side each needs its own folder."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = len(WIDTHS)
        # What an earlier build left behind may come from another compiler or other headers.
        self.force = True

    def build_extension(self, extension: Extension) -> None:
        builder = copy.copy(self)
        builder.build_temp = str(Path(self.build_temp) / extension.name)
        build_ext.build_extension(builder, extension)


setup(
    cmdclass={"build_ext": BuildApart},
    ext_modules=[
        Extension(
            f"_jaxpareto_{bits}",
            [(FOLDER / "entry.cc").as_posix()],
            depends=[path.as_posix() for path in SOURCES],
            include_dirs=[str(Path(jaxlib.__file__).parent / "include")],
            define_macros=[("SOURCE_DIGEST", f"0x{DIGEST}ull")],
            extra_compile_args=FLAGS + flags,
            extra_link_args=["-pthread"],
            optional=True,
        )
        for bits, flags in WIDTHS.items()
    ],
)
