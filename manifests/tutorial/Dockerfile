ARG BASE=python:3.11-slim
FROM ${BASE}
RUN pip install --no-cache-dir torch numpy
WORKDIR /app
COPY train.py .
