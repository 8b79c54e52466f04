#include "delta/source/remote/ask_here.h"

namespace delta::remote {

TextRows rows_of(const pg::Result& result) {
  TextRows rows(result.rows());
  for (int row = 0; row < result.rows(); ++row) {
    for (int column = 0; column < result.columns(); ++column) {
      rows[row].push_back(result.text(row, column));
    }
  }
  return rows;
}

}  // namespace delta::remote
