"""Run on an AWS head node: makes the cluster's file there name the image that the head runs.

cluster.yaml names Ubuntu by an SSM parameter. The user who runs `ray up` can read that, but the
role that Ray gives the head cannot, so it could start no worker. It may describe instances.
"""

import json
import sys
from pathlib import Path

import boto3

file = Path(sys.argv[1])
config = json.loads(file.read_text())  # `ray up` writes JSON, whatever the name says
wanted = {
    "tag:ray-cluster-name": config["cluster_name"],
    "tag:ray-node-type": "head",
    "instance-state-name": "running",
}
ec2 = boto3.client("ec2", region_name=config["provider"]["region"])
found = ec2.describe_instances(Filters=[{"Name": name, "Values": [value]} for name, value in wanted.items()])
image = found["Reservations"][0]["Instances"][0]["ImageId"]
for kind in config["available_node_types"].values():
    if kind["node_config"]["ImageId"].startswith("resolve:ssm:"):
        kind["node_config"]["ImageId"] = image
file.write_text(json.dumps(config))
