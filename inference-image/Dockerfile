# The worker and the agent. Build it from the top of the checkout:
#   docker build -t freshframe-inference:0.3.0 -f inference-image/Dockerfile .
# For an accelerator, add --build-arg ACCELERATOR=openvino or cuda.
ARG BASE=python:3.11.13-slim-bookworm

FROM ${BASE} AS dependencies
ENV PATH=/opt/freshframe/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
COPY requirements/inference.txt /opt/requirements.txt
# The root is read-only in a pod, so what is not compiled here is compiled at every start.
# That includes the standard library, which the official images ship as source alone.
RUN python -m venv /opt/freshframe \
 && grep -v ^onnxruntime /opt/requirements.txt | pip install --no-deps --only-binary :all: -r /dev/stdin \
 && python -m compileall -q -x '/(tests?|lib2to3|site-packages)/' \
    "$(python -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"

FROM dependencies AS project
COPY requirements/build.txt /opt/build.txt
RUN pip install --no-deps --only-binary :all: -r /opt/build.txt
# .dockerignore lets only the package's own files through.
COPY . /source
RUN pip install --no-deps --no-build-isolation --no-warn-script-location --root /staged /source

FROM dependencies
ARG ACCELERATOR=none
# The URLs of .deb files, with spaces between, in place of Debian's OpenCL driver for Intel.
ARG INTEL_DRIVER=
COPY requirements/openvino.txt requirements/cuda.txt /opt/accelerators/
# Intel's plugin gives a pod the GPU's files, but not the OpenCL driver that opens them.
# CUDA and cuDNN come as wheels, and NVIDIA's container runtime adds the node's driver.
RUN set -e; case "$ACCELERATOR" in \
    none) wheels="-c /opt/requirements.txt onnxruntime" ;; \
    cuda) wheels="-r /opt/accelerators/cuda.txt" ;; \
    openvino) wheels="-r /opt/accelerators/openvino.txt"; \
        driver=; for url in $INTEL_DRIVER; do \
            file=$(mktemp --suffix .deb); driver="$driver $file"; \
            python -c 'import sys, urllib.request as r; r.urlretrieve(*sys.argv[1:])' "$url" "$file"; \
        done; \
        apt-get update -qq; \
        apt-get install -qq --no-install-recommends ocl-icd-libopencl1 ${driver:-intel-opencl-icd}; \
        rm -f $driver; \
        apt-get clean; rm -r /var/lib/apt/lists/* ;; \
    *) echo "ACCELERATOR must be none, openvino or cuda" >&2; exit 2 ;; \
    esac; \
    pip install --no-deps --only-binary :all: $wheels
ENV PYTHONUNBUFFERED=1 ORT_DISABLE_TELEMETRY=1
USER 65532:65532
ENTRYPOINT ["python", "-m", "freshframe_inference"]
CMD ["worker"]
# Last, so that a change to the source rebuilds one small layer.
COPY --from=project /staged/opt/freshframe /opt/freshframe
