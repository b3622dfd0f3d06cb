"""`elastic.train`, under the real Trainer."""

from pathlib import Path

import datasets
import pytest
import torch
from transformers import (
    EarlyStoppingCallback,
    LlamaConfig,
    LlamaForCausalLM,
    Trainer,
    TrainerCallback,
    TrainingArguments,
)

from hesrpt import elastic
from hesrpt.callbacks.huggingface import ProgressCallback
from hesrpt.elastic.huggingface.training import allow_numbered_cpus
from tests.frameworks.models import Network, Noisy, Stream
from tests.frameworks.ranks import KILLED, ROUNDING

# An epoch is 4 steps of 14 samples, in micro-batches of 4, 4, 4 and 2, and a last step of 6.
SAMPLES, BATCH = 62, 14


class Watch(TrainerCallback):
    def __init__(self, job):
        self._job = job

    def on_step_begin(self, args, state, control, **_):
        self._job.reach(state.global_step + 1)

    def on_step_end(self, args, state, control, lr_scheduler, optimizer, **_):
        self._job.note("steps", [state.global_step, state.epoch, optimizer.param_groups[0]["lr"]])

    def on_prediction_step(self, args, state, control, **_):
        self._job.reach(f"evaluating {state.global_step}")

    def on_evaluate(self, args, state, control, metrics, **_):
        self._job.note("evaluations", [state.global_step, metrics["eval_loss"]])

    def on_log(self, args, state, control, logs, **_):
        if "loss" in logs:
            self._job.note("losses", round(logs["loss"], 2))


def trainer_of(job, model=None, data=None, callbacks=list, kind=Trainer, **arguments):
    eval_data = arguments.pop("eval_data", lambda: Noisy(24, noise=0))
    defaults = {
        "num_train_epochs": 3,
        "per_device_train_batch_size": 4,
        "warmup_steps": 4,
        "learning_rate": 0.01,
        "weight_decay": 0.1,
        "logging_steps": 1,
        "save_strategy": "no",
        "per_device_eval_batch_size": 2,
        "use_cpu": True,
        "disable_tqdm": True,
    }
    return kind(
        (model or Network)(job),
        TrainingArguments(job.output, **defaults | arguments),
        train_dataset=data() if data else Noisy(SAMPLES),
        eval_dataset=eval_data(),
        callbacks=[Watch(job), *callbacks()],
    )


def script(job, global_batch=BATCH, resume=None, **options):
    trainer = trainer_of(job, **options)
    elastic.train(trainer, global_batch=global_batch, resume_from_checkpoint=resume)
    job.reach("storing the result")
    job.note("tokens", trainer.state.num_input_tokens_seen)
    job.keep(trainer.model)


def unchanged_script(job, resume=None, **options):
    trainer = trainer_of(job, **options)
    allow_numbered_cpus()
    trainer.train(resume_from_checkpoint=resume)
    job.note("tokens", trainer.state.num_input_tokens_seen)
    job.keep(trainer.model)


class InOrder(Trainer):
    def _get_train_sampler(self, *_):
        return torch.utils.data.SequentialSampler(self.train_dataset)


def language_model(_job):
    torch.manual_seed(0)
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_attention_heads": 2}
    return LlamaForCausalLM(LlamaConfig(vocab_size=32, num_hidden_layers=1, **sizes))


def sentences():
    """Of unequal length, so the mean over labels is not the mean over micro-batches."""
    tokens = torch.randint(32, (SAMPLES, 10), generator=torch.Generator().manual_seed(0))
    labels = tokens.masked_fill(torch.arange(10) > 1 + torch.arange(SAMPLES)[:, None] % 9, -100)
    return datasets.Dataset.from_dict({"input_ids": tokens, "labels": labels, "unused": tokens})


@pytest.mark.parametrize(
    "options",
    [
        {"model": lambda job: Network(job, plain=True), "data": lambda: Noisy(SAMPLES, noise=0)},
        {"model": language_model, "data": sentences, "include_num_input_tokens_seen": True},
    ],
    ids=["a mean over samples", "a mean over labels"],
)
def test_on_any_width_it_is_the_unchanged_trainer_on_whole_batches(new_job, options):
    options = options | {"kind": InOrder, "optim": "sgd", "learning_rate": 0.1}
    whole = new_job(unchanged_script, per_device_train_batch_size=BATCH, **options).run(1)

    # The script's own accumulation gives way to global_batch.
    resized = new_job(script, gradient_accumulation_steps=2, **options).run((3, 7), 2)

    resized.assert_same_as(whole, "steps", "losses", "tokens")


class GathersMetrics(Trainer):
    """As TRL's trainers do, in every micro-batch."""

    def compute_loss(self, model, inputs, **options):
        self.accelerator.gather_for_metrics(torch.ones(1))
        return super().compute_loss(model, inputs, **options)


VARIANTS = {
    "epochs": {},
    "steps": {"max_steps": 13, "lr_scheduler_type": "cosine"},
    "part of an epoch": {"num_train_epochs": 2.5},
    "workers": {"dataloader_num_workers": 2},
    "own saves": {"save_strategy": "steps", "save_steps": 4, "save_total_limit": 1},
    "weights alone": {"save_strategy": "epoch", "save_only_model": True, "resume": True},
    "subclass": {"kind": GathersMetrics},
    "with the callback": {"callbacks": lambda: [ProgressCallback()]},
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_resizes_change_nothing(new_job, variant):
    undisturbed = new_job(script, **VARIANTS[variant]).run(1)

    # Step 5 ends an epoch, and 5 ranks are more than there are micro-batches.
    resized = new_job(script, **VARIANTS[variant]).run((1, 2), (3, 5), (5, 8), 2)

    resized.assert_same_as(undisturbed, "steps", "losses")
    assert saves_of(resized) == saves_of(undisturbed)
    assert resized.notes("reports")[-1]["hesrpt.io/progress"] == "1.0"


def saves_of(job):
    return sorted(each.name for each in Path(job.output).glob("checkpoint-*"))


def stopping_early():
    # No gain is this large, so the third evaluation is the last.
    return [EarlyStoppingCallback(early_stopping_patience=2, early_stopping_threshold=99)]


BEST = {"load_best_model_at_end": True, "metric_for_best_model": "loss"}
EVALUATIONS = {
    "each epoch": ({"eval_strategy": "epoch", "eval_on_start": True}, [5, 15]),
    "by steps": ({"eval_strategy": "steps", "eval_steps": 4, "max_steps": 12}, [4, 12]),
    "stopping early": (
        {"eval_strategy": "steps", "eval_steps": 3, "save_strategy": "steps", "save_steps": 3}
        | {"callbacks": stopping_early, **BEST},
        [6, 9],
    ),
    "on a plateau": (
        {"eval_strategy": "epoch", "save_strategy": "epoch", **BEST}
        | {"lr_scheduler_type": "reduce_lr_on_plateau"}
        | {"lr_scheduler_kwargs": {"patience": 0, "threshold": 0.9}},
        [5, 10],
    ),
}


@pytest.mark.parametrize("variant", EVALUATIONS)
def test_an_evaluation_is_given_up_for_a_stop_and_done_again(new_job, variant):
    options, steps = EVALUATIONS[variant]
    undisturbed = new_job(script, **options).run(1)
    job = new_job(script, **options)

    for width, step in zip((3, 2), steps, strict=True):
        assert f"saved after step {step}" in job.start(width, stop=f"evaluating {step}").printed
        assert step not in dict(job.notes("evaluations"))

    job.run(1).assert_same_as(undisturbed, "steps", "evaluations")
    assert saves_of(job) == saves_of(undisturbed)


class SwapsWeights(Trainer):
    """Evaluates other weights than it trains, as with a moving average."""

    def evaluate(self, *args, **kwargs):
        weight = self.model.layers[0].weight.data
        weight.neg_()
        metrics = super().evaluate(*args, **kwargs)
        weight.neg_()
        return metrics


def test_an_evaluation_of_other_weights_runs_to_its_end(new_job):
    options = {"kind": SwapsWeights, "eval_strategy": "epoch"}

    job = new_job(script, **options).run((2, "evaluating 5"), 3)

    job.assert_same_as(new_job(script, **options).run(1), "evaluations")


def test_after_a_kill_it_resumes_from_the_trainers_own_last_save(new_job):
    options = {"save_strategy": "steps", "save_steps": 5, "eval_strategy": "epoch"}
    job = new_job(script, **options)

    # Step 10 is saved, and its epoch is yet to be evaluated.
    assert KILLED in job.start(2, kill="evaluating 10").codes

    job.run(3).assert_same_as(new_job(script, **options).run(1), "steps", "evaluations")


def test_a_kill_in_the_middle_of_a_save_leaves_the_one_before(new_job):
    def killed_in_a_save(job, **options):
        class Dying(Trainer):
            def _save_optimizer_and_scheduler(self, folder):
                job.reach(f"saving {self.state.global_step}")
                super()._save_optimizer_and_scheduler(folder)

        script(job, kind=Dying, save_strategy="steps", save_steps=4, save_total_limit=1, **options)

    job = new_job(killed_in_a_save)
    job.start(1, kill="saving 8")
    assert saves_of(job) == ["checkpoint-4", "checkpoint-8"]

    assert "resuming after step 4" in job.start(2, stop=6, kill="saving 6").printed
    assert "resuming after step 4" in job.start(3).printed
    assert job.distance(new_job(script).run(1)) < ROUNDING


@pytest.mark.parametrize("options", [{}, {"max_steps": 13, "eval_strategy": "epoch"}])
def test_a_restart_after_the_end_trains_no_further(new_job, options):
    job = new_job(script, **options)
    job.start(1, kill="storing the result")

    undisturbed = new_job(script, **options).run(1)

    job.run(2).assert_same_as(undisturbed, "steps")
    assert len(job.notes("evaluations")) == len(undisturbed.notes("evaluations"))


def with_arguments(**changed):
    """These cannot be set in the usual way on a machine with no GPU."""

    def make(*args, **kwargs):
        trainer = Trainer(*args, **kwargs)
        vars(trainer.args).update(changed)
        return trainer

    return make


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"data": Stream, "max_steps": 4}, "a stream"),
        ({"kind": with_arguments(fsdp=["full_shard"])}, "with FSDP"),
        ({"kind": with_arguments(deepspeed="zero.json")}, "with DeepSpeed"),
        ({"kind": with_arguments(optim="adalomo")}, "optim=adalomo"),
        ({"auto_find_batch_size": True}, "auto_find_batch_size"),
        ({"resume": "/elsewhere/checkpoint-5"}, "cannot also resume from /elsewhere"),
        (
            {"model": language_model, "data": lambda: sentences().shuffle(torch.seed() % 2**31)},
            "the training data has changed",
        ),
    ],
)
def test_what_it_cannot_keep_the_same_is_refused_by_name(new_job, options, cause):
    job = new_job(script)

    assert cause in job.refusal(2, **options)
    assert job.notes("steps") == []


def test_it_does_not_resume_with_another_warm_up(new_job):
    job = new_job(script)
    job.start(1, stop=3)

    assert "schedule of the learning rate has changed" in job.refusal(2, warmup_steps=2)


@pytest.mark.parametrize(
    "options",
    [{"per_device_eval_batch_size": 5, "save_strategy": "epoch", **BEST}, {}],
    ids=["padded, and choosing the best", "only logged"],
)
def test_a_language_models_evaluation_loss_is_the_same_at_any_width(new_job, options):
    options = options | {"model": language_model, "data": sentences, "eval_data": sentences}
    options |= {"eval_strategy": "epoch", "optim": "sgd"}
    undisturbed = new_job(script, **options).run(1)

    resized = new_job(script, **options).run((3, 7), 2)

    resized.assert_same_as(undisturbed, "evaluations")


# A script without elastic.train, that has the progress callback.

SAVING = {"save_strategy": "steps", "save_steps": 2, "num_train_epochs": 1, "model": Network}


def with_callback(**options):
    return {"callbacks": lambda: [ProgressCallback(0, **options)]}


def progress_of(job):
    return [round(float(each["hesrpt.io/progress"]), 4) for each in job.notes("reports")]


@pytest.mark.parametrize("saved_with_callback", [True, False])
@pytest.mark.parametrize(("before", "after", "cause"), [(1, 2, "16 to 8"), (2, 1, "8 to 16")])
def test_the_callback_stops_a_run_whose_epochs_have_changed(
    new_job, saved_with_callback, before, after, cause
):
    job = new_job(unchanged_script, data=lambda: Noisy(64), **SAVING)
    job.start(before, kill=7, **with_callback() if saved_with_callback else {})

    said = job.refusal(after, resume=True, **with_callback())

    assert f"steps per epoch changed from {cause}" in said
    assert "elastic.train(trainer, global_batch=N)" in said
    job.run(after, resume=True, **with_callback(allow_changes=True))


def test_the_callback_stops_a_stream_whose_batch_has_changed(new_job):
    job = new_job(unchanged_script, data=Stream, max_steps=8, **SAVING | with_callback())
    job.start(1, kill=5)

    assert "global batch changed from 4 to 8" in job.refusal(2, resume=True)


def test_the_callback_lets_a_script_keep_its_own_batch_and_reports_on(new_job):
    job = new_job(unchanged_script, data=lambda: Noisy(64), **SAVING | with_callback())
    job.start(1, kill=5, gradient_accumulation_steps=2)

    job.run(2, resume=True)

    assert progress_of(job) == sorted(progress_of(job))
    assert {1 / 8, 5 / 8, 1} <= set(progress_of(job)) <= {step / 8 for step in range(1, 9)}
