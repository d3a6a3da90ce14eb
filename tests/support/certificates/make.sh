#!/bin/sh
# Makes the client certificates of the tests. Each file holds a chain and a key that protects nothing.
set -eu
cd "$(dirname "$0")"
CLIENT='basicConstraints=CA:FALSE
extendedKeyUsage=clientAuth'
AUTHORITY='basicConstraints=critical,CA:TRUE'

# issue NAME ISSUER DAYS EXTENSIONS. With no extensions, OpenSSL 3.0 writes X.509 version 1.
issue() {
  openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out key.tmp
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
