#!/bin/sh
# Makes the certificates of the tests. Each file holds a chain and a key that protects nothing.
set -eu
cd "$(dirname "$0")"
CLIENT='basicConstraints=CA:FALSE
extendedKeyUsage=clientAuth'
AUTHORITY='basicConstraints=critical,CA:TRUE'
SERVER='subjectAltName=@names
[names]
DNS.1=localhost
DNS.2=*.wild.test
IP=2001:db8::1
URI=a:b, DNS:hidden.test'
P256='EC -pkeyopt ec_paramgen_curve:P-256'

# issue NAME ISSUER DAYS EXTENSIONS [KEY]. With no extensions, OpenSSL 3.0 writes X.509 version 1.
issue() {
  openssl genpkey -algorithm ${5:-$P256} -out key.tmp
  signer="-CA $2.pem -CAkey $2.pem"
  [ "$1" != "$2" ] || signer="-signkey key.tmp"
  echo "$4" >extensions.tmp
  openssl req -new -key key.tmp -subj "/CN=$1" |
    openssl x509 -req $signer -days "$3" ${4:+-extfile extensions.tmp} -out cert.tmp
  [ "$2" != intermediate ] || openssl x509 -in intermediate.pem >>cert.tmp
  cat cert.tmp key.tmp >"$1.pem"
  rm ./*.tmp
}

issue authority authority 36500 "$AUTHORITY"
issue other_authority other_authority 36500 "$AUTHORITY"
issue intermediate authority 36500 "$AUTHORITY"
issue client authority 36500 "$CLIENT"
issue chained intermediate 36500 "$CLIENT"
issue expired authority -1 "$CLIENT"
issue self_signed self_signed 36500 "$CLIENT"
issue version_1 authority 36500 ""
issue admin self_signed 36500 "$CLIENT"
issue server intermediate 36500 "$SERVER"
issue ed448 ed448 36500 "$CLIENT" ED448
issue rsa_1024 rsa_1024 36500 "$CLIENT" 'RSA -pkeyopt rsa_keygen_bits:1024'
issue p521 p521 36500 "$AUTHORITY" 'EC -pkeyopt ec_paramgen_curve:P-521'
issue under_p521 p521 36500 "$CLIENT"
