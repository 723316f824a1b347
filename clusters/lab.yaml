# A Ray cluster of your own Linux machines, reached over SSH. Fill in `provider` and `auth`, and use it
# from the root of this checkout, which it installs. See docs/clusters.md.
#
#   ray up clusters/lab.yaml
#   ray dashboard clusters/lab.yaml      # an SSH tunnel to the head node; leave it open
#   kaczmarz submit paper --address http://127.0.0.1:8265 --out '~/results/paper'
#   ray exec clusters/lab.yaml '~/distributed-kaczmarz/clusters/node.sh stop'
#
# Do not use `ray down`: it ends every Ray that you have on the head node.

cluster_name: kaczmarz-lab

provider:
  type: local
  head_ip: HEAD-ADDRESS
  worker_ips: [FIRST-WORKER-ADDRESS, SECOND-WORKER-ADDRESS]

auth:
  ssh_user: YOUR-NAME
  ssh_private_key: ~/.ssh/kaczmarz # it is copied to the head node, so make one for this alone

file_mounts:
  ~/distributed-kaczmarz: .
rsync_exclude: [.git, .venv, results]
rsync_filter: [.gitignore]

setup_commands: []
head_setup_commands:
  - ~/distributed-kaczmarz/clusters/node.sh install --reinstall-package distributed-kaczmarz
worker_setup_commands:
  - ~/distributed-kaczmarz/clusters/node.sh install

head_start_ray_commands:
  - >-
    ~/distributed-kaczmarz/clusters/node.sh ray start --head --port=6379 --dashboard-host=127.0.0.1
    --dashboard-port=8265 --ray-client-server-port=10001 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ~/distributed-kaczmarz/clusters/node.sh ray start --address=$RAY_HEAD_IP:6379
