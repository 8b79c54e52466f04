#include "delta/pg/digest.h"

#include "delta/pg/error.h"

extern "C" {
#include "common/cryptohash.h"
}

namespace delta::pg {

Digest DigestBuilder::digest() const {
  Digest digest{};
  call([&] {
    pg_cryptohash_ctx* hash = pg_cryptohash_create(PG_SHA256);
    const auto* input = reinterpret_cast<const uint8*>(bytes_.data());
    if (pg_cryptohash_init(hash) < 0 || pg_cryptohash_update(hash, input, bytes_.size()) < 0 ||
        pg_cryptohash_final(hash, reinterpret_cast<uint8*>(digest.data()), sizeof digest) < 0) {
      elog(ERROR, "could not compute a digest: %s", pg_cryptohash_error(hash));
    }
    pg_cryptohash_free(hash);
  });
  return digest;
}

}  // namespace delta::pg
