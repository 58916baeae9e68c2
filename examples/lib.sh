# What the examples share. Each run.sh reads this first, and goes on in its own folder.
# $work is a temporary folder. It goes when the script ends, and so does all that runs in the background.

set -euo pipefail
cd "$(dirname "$0")"

if [ -x ../../.venv/bin/sparqlwatch ] && ! command -v sparqlwatch >/dev/null; then
  PATH="$(cd ../../.venv/bin && pwd):$PATH"
fi
for program in sparqlwatch oxigraph curl; do
  command -v $program >/dev/null || { echo "$program is not on the PATH: see examples/README.md" >&2; exit 2; }
done

work=$(mktemp -d)
trap 'stop; rm -rf "$work"' EXIT

# Stops what runs in the background, the newest first.
stop() {
  for pid in $(jobs -pr | tac); do
    kill "$pid" 2>/dev/null && wait "$pid" 2>/dev/null || true
  done
}

# step TEXT: says what happens next.
step() { echo "== $*"; }

# await COMMAND...: waits until the command succeeds. Gives up if the newest background process ends first.
await() {
  until "$@" 2>/dev/null; do
    kill -0 "$newest" 2>/dev/null || "$@" || { echo "gave up waiting for: $*" >&2; exit 1; }
    sleep 0.1
  done
}

# background COMMAND...: starts a command that stays. Its output is shown, and `await printed TEXT` waits for it.
background() {
  "$@" > >(tee -a "$work/output") &
  newest=$!
}
printed() { grep -qF -- "$1" "$work/output"; }

# listen PORT COMMAND...: starts a server, and waits for it. One that is there already must not get our requests.
listen() {
  if is_open "$1" 2>/dev/null; then echo "port $1 is in use, and this example needs it" >&2; exit 2; fi
  background "${@:2}"
  await is_open "$1"
}
is_open() { (: <"/dev/tcp/127.0.0.1/$1"); }

# endpoint PORT FILE: serves a Turtle file from memory at http://127.0.0.1:PORT/query.
endpoint() {
  listen "$1" sh -c "exec oxigraph serve --bind 127.0.0.1:$1 2>/dev/null"
  post "$1/store?default" text/turtle "$2"
}

# update PORT FILE: sends that endpoint a file of SPARQL Update.
update() { post "$1/update" application/sparql-update "$2"; }

post() { curl -fsS --noproxy '*' "http://127.0.0.1:$1" -H "Content-Type: $2" --data-binary "@$3"; }
