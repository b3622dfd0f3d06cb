ARG BASE=python:3.11-slim
FROM ${BASE}
# The examples need no GPU. For PyTorch with CUDA, which is gigabytes larger, build with
# --build-arg TORCH_INDEX=
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
RUN pip install --no-cache-dir ${TORCH_INDEX:+--index-url $TORCH_INDEX} torch
RUN pip install --no-cache-dir transformers accelerate lightning
WORKDIR /app
COPY train_huggingface.py train_lightning.py ./
