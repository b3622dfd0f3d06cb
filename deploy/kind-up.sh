#!/bin/sh
# Leaves the kind cluster running, whether it was running, stopped or absent, and writes its kubeconfig.
#
#   deploy/kind-up.sh NAME CONFIG KUBECONFIG
set -eu
name=$1 config=$2 kubeconfig=$3

fail() {
  echo "$*" >&2
  exit 1
}

give_up() {
  fail "The kind cluster $name $1. Delete it with \`make kind-delete\`, and run this again."
}

# Repeats a command for up to three minutes, and shows its last error if it never succeeds.
retry() {
  deadline=$(($(date +%s) + 180))
  until said=$("$@" 2>&1); do
    [ "$(date +%s)" -lt "$deadline" ] || { echo "$said" >&2; return 1; }
    sleep 1
  done
}

start_nodes() {
  nodes=$(kind get nodes --name "$name")
  for node in $nodes; do
    case $(docker inspect --format '{{.State.Status}}' "$node") in
      running) ;;
      paused) docker unpause "$node" || give_up "cannot be resumed" ;;
      *)
        echo "Starting $node, which is stopped."
        docker start "$node" > /dev/null || give_up "cannot be started"
        ;;
    esac
  done
  for node in $nodes; do
    # kubeadm writes this file. A node lacks it if the cluster's creation was interrupted.
    docker exec "$node" test -e /etc/kubernetes/kubelet.conf || give_up "has no working node $node"
    retry docker exec "$node" systemctl is-active kubelet || give_up "has no kubelet on $node"
  done
}

for tool in docker kind kubectl; do
  command -v $tool > /dev/null || fail "$tool is not on the PATH. Install it, and run this again."
done
docker info > /dev/null || fail "Docker does not answer. Start it, and run this again."

mkdir -p "$(dirname "$kubeconfig")"
if kind get clusters 2> /dev/null | grep -qxF "$name"; then
  start_nodes
else
  kind create cluster --name "$name" --config "$config" --kubeconfig "$kubeconfig"
fi
kind export kubeconfig --name "$name" --kubeconfig "$kubeconfig" || give_up "has no kubeconfig"
retry kubectl --kubeconfig "$kubeconfig" --request-timeout 10s get --raw /readyz ||
  give_up "does not answer"
