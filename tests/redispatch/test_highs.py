from helpers import python


def test_highs_has_one_thread_unless_the_user_has_started_more():
    code = """
import highspy
from gridcascade.redispatch.solvers.highs import new_highs
import gridcascade as gc

print(new_highs(warm=True).getOptionValue("threads")[1])
highspy.Highs.resetGlobalScheduler(True)
theirs = highspy.Highs()
theirs.setOptionValue("output_flag", False)
theirs.setOptionValue("threads", 3)
theirs.addVar(0, 1)
assert theirs.run() == highspy.HighsStatus.kOk
print(round(gc.least_shed("ieee118", [184]).shed_mw))
"""
    assert python(code).split() == [b"1", b"20"]
