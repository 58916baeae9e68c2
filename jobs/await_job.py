"""`await_job.py FUTURE` waits for a job's result, which is the Py4J object with that id, and fails if the job does.

A local cluster lives only as long as the program that submitted its job. This one takes that program's place, as it
needs less memory.
"""

import os
import sys

from py4j.java_gateway import GatewayParameters, JavaGateway, JavaObject

if __name__ == "__main__":
    gateway = JavaGateway(gateway_parameters=GatewayParameters(port=int(os.environ["PYFLINK_GATEWAY_PORT"])))
    JavaObject(sys.argv[1], gateway._gateway_client).get()
