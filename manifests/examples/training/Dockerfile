ARG BASE=python:3.11-slim
FROM ${BASE}
RUN pip install --no-cache-dir torch transformers accelerate lightning
WORKDIR /app
COPY train_huggingface.py train_lightning.py ./
