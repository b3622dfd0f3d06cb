"""An ordinary Hugging Face script, made elastic by its one call of `elastic.train`.

It teaches a tiny language model to count, on made-up data, so it needs no download and no GPU.

    hesrpt submit count --image examples:1 --torchrun --checkpoints CLAIM \\
      -- train_huggingface.py --output /checkpoints/count
"""

import argparse

import torch
from transformers import LlamaConfig, LlamaForCausalLM, Trainer, TrainingArguments, set_seed

from hesrpt import elastic

VOCABULARY, LENGTH, PADDING = 128, 12, 0


def counting(count, first):
    """Sequences of unequal length, each of which counts up from its own start by its own stride."""
    samples = []
    for number in range(first, first + count):
        stride, start = divmod(number, VOCABULARY - 1)
        tokens = [
            1 + (start + at * (stride + 1)) % (VOCABULARY - 1) for at in range(4 + number % 9)
        ]
        missing = LENGTH - len(tokens)
        samples.append(
            {
                "input_ids": tokens + [PADDING] * missing,
                "attention_mask": [1] * len(tokens) + [0] * missing,
                "labels": tokens + [-100] * missing,
            }
        )
    return samples


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", required=True, help="on storage that all replicas share")
    parser.add_argument("--epochs", type=int, default=4)
    args = parser.parse_args()

    set_seed(0)
    model = LlamaForCausalLM(
        LlamaConfig(
            vocab_size=VOCABULARY,
            hidden_size=32,
            intermediate_size=64,
            num_hidden_layers=2,
            num_attention_heads=2,
            attention_dropout=0.1,
        )
    )
    arguments = TrainingArguments(
        output_dir=args.output,
        num_train_epochs=args.epochs,
        per_device_train_batch_size=4,
        learning_rate=1e-3,
        warmup_steps=10,
        eval_strategy="epoch",
        save_strategy="no",
        logging_steps=10,
        disable_tqdm=True,
        use_cpu=not torch.cuda.is_available(),
    )
    trainer = Trainer(
        model, arguments, train_dataset=counting(500, 0), eval_dataset=counting(96, 500)
    )

    elastic.train(trainer, global_batch=16)  # In place of trainer.train().

    trainer.save_model(f"{args.output}/final")


if __name__ == "__main__":
    main()
