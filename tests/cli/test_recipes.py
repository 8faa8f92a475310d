"""The files in deploy/, read by their own tools. No image is built and no unit is started."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pvstream.settings import load

ROOT = Path(__file__).parents[2]
DEPLOY, TOOLS = ROOT / "deploy", Path(sys.executable).parent
DOCKERFILE, COMPOSE = DEPLOY / "docker/Dockerfile", ROOT / ".venv/compose/bin/docker-compose"


def output_of(*command, **variables):
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    "recipe",
    [*sorted(DEPLOY.glob("systemd/*.service")), DOCKERFILE, DEPLOY / "docker/compose.yml"],
    ids=lambda p: p.name,
)
def test_a_recipe_gives_defaults_that_the_settings_file_overrides(recipe, monkeypatch, tmp_path):
    variables = dict(re.findall(r"(PVSTREAM_(?!CONFIG)\w+)(?:=|: )(\S+)", recipe.read_text()))
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert {load().home, load().kafka} & set(variables.values())
    (config := tmp_path / "pvstream.toml").write_text('home = "/srv/pv"\nkafka = "mine:9092"\nconsole.host = "::1"')
    assert (load(config).home, load(config).kafka, load(config).console.host) == ("/srv/pv", "mine:9092", "::1")


def test_the_image_is_given_no_folder_in_which_users_keep_secrets():
    copies = [line.split()[1:-1] for line in DOCKERFILE.read_text().splitlines() if line.startswith(("COPY", "ADD"))]
    names = [name for sources in copies for name in sources if not name.startswith("--")]
    copied = {path for name in names for path in (ROOT.glob(name) if "*" in name else [(ROOT / name).resolve()])}
    assert all(path.exists() for path in copied)
    assert ROOT / "pvstream" in copied
    assert not copied & set((DEPLOY / "docker/pvstream.env").parents)


@pytest.mark.integration
def test_the_dockerfile_passes_buildkits_checks(tmp_path):
    lint = [TOOLS / "tally", "lint", "--slow-checks", "off", "--fail-level", "warning"]  # the slow ones ask a registry
    output_of(*lint, DOCKERFILE)
    (spoiled := tmp_path / "Dockerfile").write_text(DOCKERFILE.read_text() + 'CMD ["serve"]\n')
    with pytest.raises(AssertionError, match="MultipleInstructionsDisallowed"):
        output_of(*lint, spoiled)


@pytest.mark.integration
@pytest.mark.skipif(not COMPOSE.exists(), reason="`make integration` needs micromamba to install Compose")
def test_compose_reads_its_file():
    read = output_of(COMPOSE, "--file", DEPLOY / "docker/compose.yml", "config", "--format", "json")
    assert json.loads(read)["services"].keys() >= {"kafka", "detect", "notify", "serve", "nightly"}


@pytest.mark.integration
def test_systemd_passes_the_units_and_orders_the_daily_job_after_the_refit(tmp_path):
    units = shutil.copytree(DEPLOY / "systemd", tmp_path / "units")
    for unit in units.glob("*.service"):
        unit.write_text(unit.read_text().replace("/opt/pvstream/.venv/bin", str(TOOLS)))
    verify, place = ["systemd-analyze", "verify", "--man=no"], {"SYSTEMD_UNIT_PATH": f"{units}:"}
    names = [path.name.replace("@.", "@detect.") for path in units.iterdir() if path.is_file()]
    assert "pvstream" not in output_of(*verify, *names, **place)
    told = output_of(*verify, "pvstream-job@analyze.service", SYSTEMD_LOG_LEVEL="debug", **place)
    assert "After: pvstream-job@refit.service" in told
