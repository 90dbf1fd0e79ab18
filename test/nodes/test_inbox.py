from sensor_msgs.msg import CameraInfo, Imu

from ct_sfm_ros.nodes.inbox import IMU_DEPTH, Inbox
from ct_sfm_ros.nodes.messages import stamp_ns, to_header


def reliabilities(bench):
    return [info.qos_profile.reliability.name for info in bench.node.get_subscriptions_info_by_topic("/imu")]


def test_the_subscription_follows_its_publishers_and_neither_loses_nor_repeats_a_message(bench):
    inbox, sent, received = Inbox(bench.node, Imu, "imu", 100), [], []

    def stream_until(publisher, wanted):
        def has_changed():
            sent.append(len(sent) + 1)
            publisher.publish(Imu(header=to_header(sent[-1], "")))
            received.extend(map(stamp_ns, inbox.take()))
            return reliabilities(bench) == [wanted]

        bench.wait(publisher.get_subscription_count, "a match")
        bench.wait(has_changed, wanted)

    reliable = bench.publisher(Imu, "imu", reliable=True)
    stream_until(reliable, "RELIABLE")
    bench.publisher(Imu, "imu", reliable=False)
    stream_until(reliable, "BEST_EFFORT")
    bench.wait(lambda: received.extend(map(stamp_ns, inbox.take())) or received[-1] == sent[-1], "the last message")
    assert received == sent


def test_seconds_of_imu_samples_wait_for_a_node_that_is_held_up(bench):
    inbox, publisher = Inbox(bench.node, Imu, "imu", IMU_DEPTH), bench.publisher(Imu, "imu", reliable=False)
    bench.wait(publisher.get_subscription_count, "a match")
    for k in range(3000):
        publisher.publish(Imu(header=to_header(k, "")))
    assert [stamp_ns(message) for message in inbox.take()] == list(range(3000))


def test_a_message_that_was_latched_before_the_node_started_arrives(bench):
    bench.publisher(CameraInfo, "info", latched=True).publish(CameraInfo(width=640))
    inbox = Inbox(bench.node, CameraInfo, "info", 2, may_be_latched=True)
    assert [info.width for info in bench.wait(inbox.take, "the latched message")] == [640]
