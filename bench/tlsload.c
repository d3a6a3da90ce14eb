/*
 * Load over TLS, from four threads on loopback. It takes and prints what netload.c does.
 *
 *     tlsload handshakes PORT SECONDS   a full handshake and one echoed piece for each connection
 *     tlsload bulk PORT SECONDS         echoed pieces of 64 KiB, counted in MiB
 *
 * It resumes no session and verifies no certificate, so that the server has the larger share.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { THREADS = 4, BULK_PIECE = 65536, PIECES_IN_A_MIB = 16, MOST_SAMPLES = 1 << 20 };

static SSL_CTX *context;
static struct sockaddr_in server = {.sin_family = AF_INET};
static int bulk;
static double end, samples[MOST_SAMPLES];
static atomic_int count;

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static void require(int holds, const char *what) {
  if (holds) return;
  fprintf(stderr, "tlsload: cannot %s\n", what);
  _exit(1);
}

/* The tls option cannot turn Nagle's algorithm off, so it would mostly wait for delayed ACKs. */
static long acknowledge(BIO *bio, int operation, const char *data, size_t size, int argi, long argl,
                        int result, size_t *done) {
  int on = 1;
  if (operation == BIO_CB_READ) {
    setsockopt(BIO_get_fd(bio, NULL), IPPROTO_TCP, TCP_QUICKACK, &on, sizeof on);
  }
  return result;
}

static SSL *dial(void) {
  int descriptor = socket(AF_INET, SOCK_STREAM, 0), on = 1;
  setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  require(connect(descriptor, (struct sockaddr *)&server, sizeof server) == 0, "connect");
  SSL *tls = SSL_new(context);
  SSL_set_fd(tls, descriptor);
  SSL_set_read_ahead(tls, 1);
  BIO_set_callback_ex(SSL_get_rbio(tls), acknowledge);
  require(SSL_connect(tls) == 1, "shake hands");
  return tls;
}

static void echo(SSL *tls, int size, int filler) {
  char out[BULK_PIECE], in[BULK_PIECE];
  memset(out, filler, size);
  require(SSL_write(tls, out, size) == size, "write");
  for (int got = 0, n; got < size; got += n) {
    require((n = SSL_read(tls, in + got, size - got)) > 0, "read");
  }
  require(memcmp(in, out, size) == 0, "match the echo");
}

static void *work(void *unused) {
  for (double start; (start = now()) < end && count < MOST_SAMPLES - THREADS;) {
    SSL *tls = dial();
    do {
      for (int i = 0; i < (bulk ? PIECES_IN_A_MIB : 1); i++) echo(tls, bulk ? BULK_PIECE : 32, i);
      samples[count++] = now() - start;
    } while (bulk && (start = now()) < end && count < MOST_SAMPLES - THREADS);
    SSL_shutdown(tls);
    close(SSL_get_fd(tls));
    SSL_free(tls);
  }
  return unused;
}

static int ascending(const void *a, const void *b) {
  return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b);
}

int main(int argc, char **argv) {
  require(argc == 4, "run without MODE PORT SECONDS");
  signal(SIGPIPE, SIG_IGN);
  bulk = strcmp(argv[1], "bulk") == 0;
  server.sin_port = htons(atoi(argv[2]));
  server.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  context = SSL_CTX_new(TLS_client_method());
  /* Left to choose, the servers would not all pick the same cipher. */
  SSL_CTX_set_ciphersuites(context, "TLS_AES_256_GCM_SHA384");
  double start = now();
  end = start + atof(argv[3]);
  pthread_t threads[THREADS];
  for (int i = 0; i < THREADS; i++) pthread_create(&threads[i], NULL, work, NULL);
  for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
  qsort(samples, count, sizeof *samples, ascending);
  printf("{\"done\":%f,\"perSecond\":%f,\"p50\":%f,\"p99\":%f}\n", (double)count, count / (now() - start),
         samples[count / 2] * 1e3, samples[count * 99 / 100] * 1e3);
}
