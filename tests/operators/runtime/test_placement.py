import pytest

from sparqlwatch.operators.runtime.placement import KEY_GROUPS, bucket_key, key_group


@pytest.mark.parametrize("subtasks", [2, 3, 7, 32])
def test_each_bucket_of_a_family_has_a_subtask_to_itself(subtasks):
    owners = {key_group(bucket_key("family", n, subtasks)) * subtasks // KEY_GROUPS for n in range(subtasks)}
    assert owners == set(range(subtasks))
