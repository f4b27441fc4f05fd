# The operator. Build it from the top of the checkout:
#   docker build -t freshframe-operator:0.3.0 .
ARG BASE=python:3.11.13-slim-bookworm

FROM ${BASE} AS dependencies
ENV PATH=/opt/freshframe/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
# With `run`, the image has the inference side too, for `freshframe run`.
ARG PINS=operator
COPY requirements/${PINS}.txt /opt/requirements.txt
# The root is read-only in a pod, so what is not compiled here is compiled at every start.
# That includes the standard library, which the official images ship as source alone.
RUN python -m venv /opt/freshframe \
 && pip install --no-deps --only-binary :all: -r /opt/requirements.txt \
 && python -m compileall -q -x '/(tests?|lib2to3|site-packages)/' \
    "$(python -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"

FROM dependencies AS project
COPY requirements/build.txt /opt/build.txt
RUN pip install --no-deps --only-binary :all: -r /opt/build.txt
# .dockerignore lets only the package's own files through.
COPY . /source
RUN pip install --no-deps --no-build-isolation --no-warn-script-location --root /staged /source

FROM dependencies
ENV PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1
USER 65532:65532
ENTRYPOINT ["freshframe"]
CMD ["operator"]
# Last, so that a change to the source rebuilds one small layer.
COPY --from=project /staged/opt/freshframe /opt/freshframe
