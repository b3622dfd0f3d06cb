# Build from the repository's root: `make image`.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src

# Dependencies first, so that a change to the code reuses their layer. Only reports need matplotlib.
COPY pyproject.toml constraints.txt ./
RUN python -c 'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' \
        < pyproject.toml | grep -v '^matplotlib' > requirements.txt \
    && python -m venv --without-pip /opt/hesrpt \
    && python -m pip --python /opt/hesrpt/bin/python install -c constraints.txt -r requirements.txt

COPY README.md LICENSE ./
COPY scheduler scheduler
RUN python -m pip --python /opt/hesrpt/bin/python install --no-deps .

FROM ${BASE}
LABEL org.opencontainers.image.title=hesrpt org.opencontainers.image.licenses=Apache-2.0
COPY --from=build /opt/hesrpt /opt/hesrpt
# pip has compiled the bytecode, and the operator writes no file. NumPy would start a thread for
# each core of the node, whatever the pod's share.
ENV PATH=/opt/hesrpt/bin:$PATH PYTHONDONTWRITEBYTECODE=1 PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1
USER 65532:65532
EXPOSE 9464
ENTRYPOINT ["hesrpt"]
CMD ["--help"]
