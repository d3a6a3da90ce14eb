/** Files that `--expect` does not read, by what it calls them. Each has `web-1` and `db-1`. */

const TARGETS = [
  { labels: { role: "web" }, targets: ["web-1:9100"] },
  { targets: ["db-1:9100", "web-1:9113"] },
];
const NODES = `web-1   Ready                         control-plane   40d   v1.30.2
db-1    NotReady,SchedulingDisabled   <none>          40d   v1.30.2
`;

export const OTHER_FORMATS = {
  "an Ansible inventory in YAML": [
    "all:\n  hosts:\n    web-1:\n    db-1:\n",
    `---
all:
  vars:
    ansible_user: deploy
  children:
    web:
      hosts:
        web-[1:1]:
    db:
      hosts:
        db-1:
          ansible_host: 192.0.2.7
`,
  ],
  "a Prometheus file_sd file": [
    JSON.stringify(TARGETS),
    JSON.stringify(TARGETS, null, 2),
    "- labels:\n    role: web\n  targets:\n    - web-1:9100\n- targets: ['db-1:9100']\n",
  ],
  "/etc/hosts": [
    `127.0.0.1\tlocalhost
::1 localhost ip6-localhost
ff02::1 ip6-allnodes
# 192.0.2.6 retired
192.0.2.7 web-1 www # shop
2001:db8::7\tdb-1
`,
    "2001:db8::7 db-1\n192.0.2.7 web-1\n",
  ],
  "an ssh config": [
    "Host web-1 db-1 # both\n  HostName 192.0.2.7\n\nHost *.test !a\n  User deploy\n",
    "Include conf.d/*\nhost web-1\n\tPort 2222\nHost db-1\n",
  ],
  "the output of kubectl get nodes": [
    `NAME    STATUS                        ROLES           AGE   VERSION\n${NODES}`,
    NODES,
  ],
};
