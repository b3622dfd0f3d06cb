# Stands in for kind's node image. images.py puts the programs and the archives in the context.
FROM scratch
ADD root.tar /
ENV container=docker PATH=/usr/local/bin:/usr/sbin:/usr/bin
COPY kubeadm kubelet kubectl entrypoint load-images runc-confined /usr/local/bin/
COPY control-plane.tar every-node.tar /images/
COPY containerd.toml /etc/containerd/config.toml
COPY *.service /etc/systemd/system/

# Of systemd's own units only the journal starts. The others would try to set up a whole machine.
RUN rm -rf /lib/systemd/system/*.wants /etc/systemd/system/*.wants /lib/systemd/system-generators \
 && systemctl mask systemd-udevd.service systemd-udev-trigger.service systemd-sysctl.service \
      systemd-binfmt.service proc-sys-fs-binfmt_misc.automount proc-sys-fs-binfmt_misc.mount \
      systemd-modules-load.service modprobe@.service getty.target getty@.service \
      console-getty.service systemd-journald-audit.socket systemd-remount-fs.service \
      systemd-random-seed.service \
 && systemctl enable containerd kubelet \
 && systemctl set-default multi-user.target \
 && printf '[Journal]\nStorage=volatile\nReadKMsg=no\nAudit=\n' > /etc/systemd/journald.conf \
 && : > /etc/machine-id

# kind reads the version, and applies the manifest of a CNI, which may not be empty.
ARG VERSION
ARG PAUSE
RUN mkdir -p /kind/manifests /etc/kubernetes/manifests \
 && printf %s "$VERSION" > /kind/version \
 && kubectl create configmap static-cni --namespace kube-system --dry-run=client --output yaml \
      > /kind/manifests/default-cni.yaml \
 && sed -i "s|@PAUSE@|$PAUSE|" /etc/containerd/config.toml

STOPSIGNAL SIGRTMIN+3
ENTRYPOINT ["/usr/local/bin/entrypoint"]
