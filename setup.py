"""pip build: compile the feedback runtime, vendor acados, and run the CMakeLists.txt against the PyPI ROS wheels."""

import importlib.metadata
import os
import runpy
import shutil
import subprocess
import sys
from glob import glob
from pathlib import Path

from setuptools import Distribution, Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

NAME = "dampc_ros"
HERE = Path(__file__).resolve().parent
# A plain library, with no Python in it. It is optional: with no compiler, the package runs its reference.
RUNTIME = Extension(
    f"{NAME}.feedback.runtime._compiled",
    sorted(glob(f"{NAME}/feedback/runtime/*.c")),
    depends=sorted(glob(f"{NAME}/feedback/runtime/*.h") + glob(f"{NAME}/feedback/runtime/*.def")),
    libraries=["m"],
    extra_compile_args=["-O2", "-ffp-contract=off"],
    optional=True,
)


def ros_prefix() -> Path | None:
    """Where the ROS wheels put share/ and lib/, on a platform that has them. Under pip this is not sys.prefix."""
    for dist in importlib.metadata.distributions(name="ros-ament-cmake-core"):
        marker = next(f for f in dist.files if f.name == "ament_cmake_coreConfig.cmake")
        return Path(dist.locate_file(marker)).resolve().parents[3]
    return None


def require_compilers() -> None:
    for variable, language, names in (("CC", "C", ("cc", "gcc", "clang")), ("CXX", "C++", ("c++", "g++", "clang++"))):
        if not any(map(shutil.which, os.environ.get(variable, "").split()[:1] or names)):
            sys.exit(f"error: no {language} compiler. Install one, such as build-essential, or name it in {variable}.")


class BuildPackage(build_ext):
    def run(self) -> None:
        super().run()
        in_place = self.editable_mode or self.inplace
        target = (HERE if in_place else Path(self.build_lib)) / NAME
        if sys.platform == "linux":
            runpy.run_path(str(HERE / "cmake" / "vendor_acados.py"))["vendor"](target / "_acados")
        if not in_place:
            shutil.rmtree(target / "_share", ignore_errors=True)
            for folder in ("config", "msg"):
                shutil.copytree(HERE / folder, target / "_share" / folder)
        if prefix := ros_prefix():
            require_compilers()
            self.build_interfaces(str(prefix), target)

    def build_interfaces(self, prefix: str, target: Path) -> None:
        work = Path(self.build_temp).resolve() / "ament"
        shutil.rmtree(work, ignore_errors=True)  # its cache names the last isolated build env
        build, stage = work / "build", work / "stage"
        env = dict(os.environ, AMENT_PREFIX_PATH=prefix, CMAKE_PREFIX_PATH=prefix)
        options = {
            "CMAKE_BUILD_TYPE": "Release",
            "BUILD_TESTING": "OFF",
            "DAMPC_VENDOR_ACADOS": "OFF",
            "DAMPC_BUILD_RUNTIME": "OFF",
            "DAMPC_ENVIRONMENT": "",
            "CMAKE_INSTALL_PREFIX": stage,
            "Python3_EXECUTABLE": sys.executable,
            "PYTHON_INSTALL_DIR": "python",
        }
        for args in (
            ["-S", HERE, "-B", build, "-G", "Ninja", *(f"-D{key}={value}" for key, value in options.items())],
            ["--build", build],
            ["--install", build, "--strip"],
        ):
            subprocess.run(["cmake", *args], env=env, check=True)

        generated = stage / "python" / NAME
        ignore = shutil.ignore_patterns("*.c", "__pycache__")
        shutil.copytree(generated / "msg", target / "msg", dirs_exist_ok=True, ignore=ignore)
        for module in generated.glob("*.so"):
            shutil.copy(module, target)

        # Same layout as the ROS wheels: the environment's prefix is the ament prefix.
        patterns = ["lib/*.so", f"lib/{NAME}/*", "share/ament_index/**/*", f"share/{NAME}/package.xml"]
        patterns += [f"share/{NAME}/{folder}/**/*" for folder in ("msg", "launch", "config")]
        files = [file for pattern in patterns for file in stage.glob(pattern) if file.is_file()]
        self.distribution.data_files.extend((str(file.parent.relative_to(stage)), [str(file)]) for file in files)


class WithData(Distribution):
    """The data files are only known once built; without these answers, setuptools skips them."""

    def has_data(self) -> bool:
        return True

    has_data_files = has_data


setup(
    distclass=WithData,
    packages=find_packages(include=[f"{NAME}*"], exclude=[f"{NAME}._acados*", f"{NAME}.msg"]),
    package_data={"": ["*.c", "*.h", "*.def", "*.css", "*.html", "*.js", "py.typed", "licenses/*.txt"]},
    include_package_data=False,
    ext_modules=[RUNTIME],
    cmdclass={"build_ext": BuildPackage},
    data_files=[],
)
