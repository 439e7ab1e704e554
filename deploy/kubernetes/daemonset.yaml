# Untried: this has not been applied to a cluster.
#
# Runs a router on each node labelled asnp=enabled. Every node needs its own address, so each keeps its own
# /etc/asnp/asnp.toml, and its key file beside that.
apiVersion: v1
kind: Namespace
metadata:
  name: asnp
  labels:
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: asnp
  namespace: asnp
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: asnp}
  # One router at a time, with a pause for the mesh to settle.
  minReadySeconds: 10
  updateStrategy:
    rollingUpdate: {maxUnavailable: 1}
  template:
    metadata:
      labels: {app.kubernetes.io/name: asnp}
    spec:
      nodeSelector: {asnp: enabled}
      hostNetwork: true
      priorityClassName: system-node-critical
      automountServiceAccountToken: false
      containers:
        - name: asnp
          # Built from deploy/Containerfile. Put your registry's name here.
          image: localhost/asnp:latest
          imagePullPolicy: IfNotPresent
          securityContext:
            # Only a privileged container may open a device from hostPath. With a device plugin that
            # offers /dev/net/tun, add NET_ADMIN, NET_RAW, BPF, IPC_LOCK and PERFMON instead.
            privileged: true
            readOnlyRootFilesystem: true
          # Not a liveness probe: a restart does not bring carrier back.
          readinessProbe:
            httpGet: {host: 127.0.0.1, port: 9464, path: /healthz}
          # No CPU limit: a throttled router misses probes, and its neighbours route around it.
          resources:
            requests: {cpu: 100m, memory: 128Mi}
          volumeMounts:
            - {name: config, mountPath: /etc/asnp, readOnly: true}
            - {name: control, mountPath: /run/asnp}
            - {name: tun, mountPath: /dev/net/tun}
      volumes:
        - name: config
          hostPath: {path: /etc/asnp, type: Directory}
        - name: control
          hostPath: {path: /run/asnp, type: DirectoryOrCreate}
        - name: tun
          hostPath: {path: /dev/net/tun, type: CharDevice}
