"""The image's build context, made from the installed package, so that a deployment needs no checkout."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = ("agent", "annealnet", "coordinator")
# Only a wheel has these in the package, and an image has no use for them.
FOR_INIT = ("annealnet/examples", "annealnet/topology.schema.json")
# A wheel carries these in its metadata: see pyproject.toml.
RECIPE = ("Dockerfile", ".dockerignore", "README.md", "pyproject.toml", "constraints.txt")


def build_context() -> dict[str, bytes]:
    recipe = _recipe_folder()
    files = {name: (recipe / name).read_bytes() for name in RECIPE}
    for package in PACKAGES:
        for path in sorted((ROOT / package).rglob("*")):
            unneeded = "__pycache__" in path.parts or any(path.is_relative_to(ROOT / name) for name in FOR_INIT)
            if path.is_file() and not unneeded:
                files[path.relative_to(ROOT).as_posix()] = path.read_bytes()
    return files


def _recipe_folder() -> Path:
    if (ROOT / "docker-compose.yml").is_file():
        return ROOT
    return next(ROOT.glob("annealnet-*.dist-info")) / "extra_metadata"
