ARG BASE=python:3.11-slim
FROM ${BASE}
# PyPI's torch brings gigabytes of CUDA libraries, and the tutorial's GPUs are only pretended.
RUN pip install --no-cache-dir --index-url https://download.pytorch.org/whl/cpu torch
RUN pip install --no-cache-dir numpy
WORKDIR /app
COPY train.py .
