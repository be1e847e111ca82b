ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

WORKDIR /etc/annealnet
ENV PATH=$PATH:/opt/annealnet/bin
ENTRYPOINT ["annealnet"]

# Further packages that a Python objective imports.
ARG PACKAGES=""
COPY . /usr/src/annealnet
# numpy's tests are dropped. Bytecode is made now, since containers run read-only. A new volume takes the owner of
# the folder that it covers.
RUN cd /usr/src/annealnet \
 && python -m venv --without-pip /opt/annealnet \
 && python -m pip --python /opt/annealnet/bin/python install --no-cache-dir --no-compile \
      -c constraints.txt ".[geo,mqtt]" ${PACKAGES} \
 && cd /opt/annealnet/lib/python3*/site-packages \
 && find numpy -type d -name tests -prune -exec rm -r {} + \
 && python -m compileall -q -j 0 -x '^./pygments/' . \
 && install -d -o 10001 -g 10001 /var/lib/annealnet

USER 10001:10001
