"""A stand-in for `systemctl enable --now` and a first `restart`, for machines made of namespaces.

It is run as a script. It applies every setting of a unit, and refuses a setting that it does not know.
"""

import os
import pwd
import re
import resource
import shlex
import subprocess
import sys
import time
from pathlib import Path

NEEDS_NOTHING = {"Description", "Conflicts", "Wants", "After", "StartLimitIntervalSec", "WantedBy"}
# What a real machine has under /opt, and this one may have in a home or in /tmp.
INSTALLED = {Path(sys.base_prefix), Path(sys.prefix), Path(__file__).resolve().parent.parent}


def mount(*words, **options):
    subprocess.run(["mount", *map(str, words)], check=True, **options)


def hide(folders):
    kept = {each: os.open(each, os.O_RDONLY) for each in sorted(INSTALLED)}
    closed = {above for each in kept for above in each.parents if not above.stat().st_mode & 1}
    for folder in sorted({*map(Path, folders), *closed}):
        if folder.exists():
            mount("-t", "tmpfs", "-o", "mode=1777" if "tmp" in folder.parts else "mode=755", "none", folder)
    for path, descriptor in kept.items():
        if not path.exists():
            path.mkdir(parents=True)
            mount("--no-canonicalize", "--bind", f"/proc/self/fd/{descriptor}", path, pass_fds=[descriptor])


def make_read_only(writable):
    for line in Path("/proc/self/mounts").read_text().splitlines():
        point = line.split()[1]
        if point not in writable and not re.match(r"/(dev|proc|sys)\b", point):
            subprocess.run(["mount", "-o", "remount,bind,ro", point], capture_output=True)
    assert not os.access("/etc", os.W_OK) and not os.access("/usr", os.W_OK)


def confine(settings):
    """Gives the words that start a command as the unit's user."""
    user, writable = pwd.getpwnam(settings.pop("User")), []
    for key, under in (("RuntimeDirectory", "/run/"), ("StateDirectory", "/var/lib/")):
        if key in settings:
            writable.append(folder := under + settings.pop(key))
            os.makedirs(folder, exist_ok=True)
            os.chmod(folder, int(settings.pop(f"{key}Mode", "755"), 8))
            os.chown(folder, user.pw_uid, user.pw_gid)
            mount("--bind", folder, folder)
    for folder in (each.lstrip("-") for each in shlex.split(settings.pop("ReadWritePaths", ""))):
        if os.path.exists(folder) and folder != "/tmp":
            mount("--bind", folder, folder)
        writable.append(folder)
    private = ["/tmp", "/var/tmp"] if settings.pop("PrivateTmp", "") == "yes" else []
    os.chdir("/")
    hide(private + (["/root", "/home"] if settings.pop("ProtectHome", "") == "yes" else []))
    if settings.pop("ProtectSystem", "") == "strict":
        make_read_only(writable + private)
    files = min(int(settings.pop("LimitNOFILE", 1024)), resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
    os.environ["HOME"] = user.pw_dir
    words = ["setpriv", f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}", "--clear-groups"]
    for capability in settings.pop("AmbientCapabilities", "").lower().replace("cap_", "+").split():
        words += [f"--inh-caps={capability}", f"--ambient-caps={capability}"]
    return [*words, "--no-new-privs"] if settings.pop("NoNewPrivileges", "") == "yes" else words


def serve(unit):
    lines = re.findall(r"(?m)^(\w+)=(.*)", Path(f"/etc/systemd/system/{unit}.service").read_text())
    settings = {key: value for key, value in lines if key != "ExecStartPre"}
    file = Path(settings.pop("EnvironmentFile", "-/nonexistent").lstrip("-"))
    assignments = settings.pop("Environment", "") + " " + (file.read_text() if file.exists() else "")
    os.environ.update(each.split("=", 1) for each in shlex.split(assignments))
    start, *after = (
        shlex.split(settings.pop(key).lstrip("-").replace("$OPTIONS", os.environ.get("OPTIONS", "")))
        for key in ("ExecStart", "ExecStartPost")
        if key in settings
    )
    as_user, pause = confine(settings), float(settings.pop("RestartSec"))
    assert settings.pop("Restart") == "always" and settings.keys() <= NEEDS_NOTHING, settings
    while True:
        for command in (value for key, value in lines if key == "ExecStartPre"):
            subprocess.run([*as_user, *shlex.split(command)], check=True)
        running = subprocess.Popen([*as_user, *start], stdout=sys.stderr)
        for command in after:
            subprocess.run([*as_user, *command], stdout=sys.stderr, check=True, timeout=30)
        print("started", flush=True)
        sys.stdout = sys.stderr  # Whoever waited for that has gone.
        print(f"{unit} ended with {running.wait()}", flush=True)
        time.sleep(pause)


if sys.argv[1] == "serve":
    serve(sys.argv[2])
for unit in sys.argv[2:] if sys.argv[1] == "restart" else sys.argv[3:] if "--now" in sys.argv else ():
    with open(f"{unit}.log", "ab") as log:
        command = ["unshare", "--mount", sys.executable, __file__, "serve", unit]
        said = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log).stdout.readline()
    assert said == b"started\n", Path(f"{unit}.log").read_text()
