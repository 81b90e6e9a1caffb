# shellcheck shell=bash
# Qpid Proton, whose C core pip compiles, and rhea.

need has_python_headers gcc libc6-dev python3-dev
python_packages amqp "${here:?}/amqp/requirements.txt"
node_packages amqp-node "$here/amqp/package.json"
