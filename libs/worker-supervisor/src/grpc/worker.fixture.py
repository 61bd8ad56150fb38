"""A worker that uses only gRPC, through stubs that it generates from the proto."""

import os
import queue
import sys

import grpc
from grpc_tools import protoc

here = os.path.dirname(__file__)
protos = os.path.join(sys.argv[1], "flight_companion/workers/v1")
assert protoc.main(["protoc", f"-I{protos}", f"--python_out={here}", f"--grpc_python_out={here}", "workers.proto"]) == 0
import workers_pb2 as pb  # noqa: E402
import workers_pb2_grpc  # noqa: E402

stub = workers_pb2_grpc.WorkerServiceStub(grpc.insecure_channel("unix:" + os.environ["COMPANION_WORKER_SOCKET"]))
run_id = os.environ["COMPANION_RUN_ID"]


def refused(code, call, request):
    try:
        result = call(request)
        if hasattr(result, "__next__"):
            next(result)
    except grpc.RpcError as error:
        assert error.code().name == code, (code, error)
    else:
        raise AssertionError(f"{code} was expected")


refused("UNAUTHENTICATED", stub.PublishRunSteps, iter([pb.PublishRunStepsRequest(steps=[pb.RunStep()])]))
refused("NOT_FOUND", stub.RegisterWorker, pb.RegisterWorkerRequest(run_id="other", protocol_version=1))
refused("FAILED_PRECONDITION", stub.PauseRun, pb.PauseRunRequest(run=run_id))
register = pb.RegisterWorkerRequest(run_id=run_id, protocol_version=1, can_pause=True)
token = stub.RegisterWorker(register).token
refused("FAILED_PRECONDITION", stub.RegisterWorker, register)
refused("UNAUTHENTICATED", stub.Heartbeat, pb.HeartbeatRequest(token="guess"))
refused("ALREADY_EXISTS", stub.SubmitRun, pb.SubmitRunRequest(worker="w"))
refused("NOT_FOUND", stub.StreamRunSteps, pb.StreamRunStepsRequest(run="other"))
refused(
    "INVALID_ARGUMENT",
    stub.PublishRunSteps,
    iter([pb.PublishRunStepsRequest(token=token, steps=[pb.RunStep(schema_version=2)])]),
)
assert stub.Heartbeat(pb.HeartbeatRequest(token=token)).state == pb.RUN_STATE_EXEC
assert next(stub.WatchRuns(pb.WatchRunsRequest())).run.run_id == run_id
assert [run.run_id for run in stub.ListRuns(pb.ListRunsRequest(states=[pb.RUN_STATE_EXEC])).runs] == [run_id]

reports = queue.Queue()
reports.put(pb.ControlStreamRequest(token=token))
commands = stub.ControlStream(iter(reports.get, None))
assert next(commands).type == "start"

spaces = pb.SpaceSignature(action=pb.Space(kind="box", shape=[2]))
step = pb.RunStep(
    reward=float("nan"), space_signature=spaces, vector_metadata=pb.VectorMetadata(num_envs=4, env_index=3)
)
assert (
    stub.PublishRunSteps(pb.PublishRunStepsRequest(token=token, steps=[step] * 100) for _ in range(20)).accepted == 2000
)
stub.PublishRunEpisodes(iter([pb.PublishRunEpisodesRequest(token=token, episodes=[pb.RunEpisode(total_reward=5)])]))
assert next(stub.StreamRunEpisodes(pb.StreamRunEpisodesRequest(run="w"))).episodes[0].total_reward == 5

seen = set()
for command in commands:
    seen.add(command.signal or command.type)
    if command.type == "pause":
        break
assert {"STARVED", "RESUMED", "credit"} <= seen, seen
reports.put(
    pb.ControlStreamRequest(token=token, ack=command.correlation_id, checkpoint="saved-" + command.correlation_id)
)
while not stub.ListRuns(pb.ListRunsRequest()).runs[0].checkpoint:
    pass
os._exit(0)
