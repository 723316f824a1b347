"""Make the cluster's configuration on an AWS head node name the machine image that the head itself runs.

    python clusters/pin_image.py ~/ray_bootstrap_config.yaml

cluster.yaml runs this on the head. It names Ubuntu's image by an SSM parameter, which the user who runs
`ray up` can read. The role that Ray gives the head cannot, so the head could start no worker. But that role
may describe instances, so the head looks up its own image's id, and puts that in the parameter's place.
"""

import json
import sys
from pathlib import Path

import boto3


def find_head_image(cluster_name: str, region: str) -> str:
    """Return the id of the image that the cluster's running head node was started from."""
    filters = [
        {"Name": "tag:ray-cluster-name", "Values": [cluster_name]},
        {"Name": "tag:ray-node-type", "Values": ["head"]},
        {"Name": "instance-state-name", "Values": ["running"]},
    ]
    response = boto3.client("ec2", region_name=region).describe_instances(Filters=filters)
    return response["Reservations"][0]["Instances"][0]["ImageId"]


def main(file: Path) -> None:
    config = json.loads(file.read_text())  # `ray up` writes JSON, whatever the file's name says
    image = find_head_image(config["cluster_name"], config["provider"]["region"])
    for node_type in config["available_node_types"].values():
        node_config = node_type["node_config"]
        if node_config["ImageId"].startswith("resolve:ssm:"):
            node_config["ImageId"] = image
    file.write_text(json.dumps(config))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
