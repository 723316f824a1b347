# An autoscaling Ray cluster on AWS: one small head node, and spot workers while there is work.
# Use it from the root of this checkout, which it installs. See docs/clusters.md.
#
#   ray up cluster.yaml
#   ray dashboard cluster.yaml      # an SSH tunnel to the head node; leave it open
#   kaczmarz submit paper --address http://127.0.0.1:8265 --out s3://YOUR-BUCKET/paper
#   ray down cluster.yaml

cluster_name: kaczmarz
max_workers: 8
upscaling_speed: 2.0
idle_timeout_minutes: 5

# Ray makes a security group that admits SSH, and traffic among the cluster's own nodes.
provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    # It runs the driver and no trials, so that every CPU time comes from one kind of processor.
    resources: {CPU: 0}
    node_config:
      InstanceType: m7i.xlarge
      # Ray's default image is Ubuntu 18.04, which is too old for the dependencies' wheels.
      ImageId: &ubuntu resolve:ssm:/aws/service/canonical/ubuntu/server/24.04/stable/current/amd64/hvm/ebs-gp3/ami-id
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 60, VolumeType: gp3}}
  worker:
    min_workers: 0
    max_workers: 8
    resources: {}
    node_config:
      InstanceType: m7a.4xlarge # 16 whole cores, so that no trial shares one; 64 GiB
      ImageId: *ubuntu
      InstanceMarketOptions: {MarketType: spot}
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 60, VolumeType: gp3}}

file_mounts:
  ~/distributed-kaczmarz: .
rsync_exclude: [.git, .venv, results]
rsync_filter: [.gitignore]

setup_commands: []
head_setup_commands:
  - ~/distributed-kaczmarz/clusters/node.sh install --reinstall-package distributed-kaczmarz boto3
worker_setup_commands:
  - ~/distributed-kaczmarz/clusters/node.sh install

head_start_ray_commands:
  - ~/kaczmarz-env/bin/python ~/distributed-kaczmarz/clusters/pin_image.py ~/ray_bootstrap_config.yaml
  - >-
    ~/distributed-kaczmarz/clusters/node.sh ray start --head --port=6379 --dashboard-host=127.0.0.1
    --dashboard-port=8265 --ray-client-server-port=10001 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ~/distributed-kaczmarz/clusters/node.sh ray start --address=$RAY_HEAD_IP:6379
