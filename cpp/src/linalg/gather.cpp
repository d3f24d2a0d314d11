#include "linalg/gather.hpp"

namespace lrcore::detail {
namespace {

template <int Packets, class T>
void dots(const T* rows, Index stride, const std::int32_t* at, Index count, const T* vector,
          bool first, T* out) {
  using P = Packet<T>;
  P held[Packets];
  for (int p = 0; p < Packets; ++p) held[p] = load<P>(vector + p * kLanes<T>);
  const auto lanes = [&](Index i) {
    const T* row = rows + at[i] * stride;
    P sum = pmul(load<P>(row), held[0]);
    for (int p = 1; p < Packets; ++p) sum = pmadd(load<P>(row + p * kLanes<T>), held[p], sum);
    return sum;
  };
  Index i = 0;
  if constexpr (kLanes<T> > 1) {
    // A transpose sums the lanes of a packet's worth of rows at once.
    for (; i + kLanes<T> <= count; i += kLanes<T>) {
      Eigen::internal::PacketBlock<P, kLanes<T>> block;
#pragma GCC unroll 8
      for (Index j = 0; j < kLanes<T>; ++j) block.packet[j] = lanes(i + j);
      Eigen::internal::ptranspose(block);
      P total = first ? block.packet[0] : padd(block.packet[0], load<P>(out + i));
      for (Index j = 1; j < kLanes<T>; ++j) total = padd(total, block.packet[j]);
      store(out + i, total);
    }
  }
  for (; i < count; ++i) out[i] = predux(lanes(i)) + (first ? T{} : out[i]);
}

template <int Packets, class T>
EIGEN_ALWAYS_INLINE void sums(const T* rows, Index stride, const std::int32_t* at, Index count,
                              const T* factors, T* out) {
  using P = Packet<T>;
  // Enough independent sums to hide the latency of a multiply-add.
  constexpr int kChains = Packets > 4 ? 1 : Packets > 2 ? 2 : 4;
  P sum[kChains][Packets];
  for (auto& chain : sum) {
    for (P& packet : chain) packet = broadcast<P>(T{});
  }
  const auto add = [&](P(&chain)[Packets], Index i) __attribute__((always_inline)) {
    const T* row = rows + at[i] * stride;
    const P factor = broadcast<P>(factors[i]);
    for (int p = 0; p < Packets; ++p)
      chain[p] = pmadd(load<P>(row + p * kLanes<T>), factor, chain[p]);
  };
  Index i = 0;
  for (; i + kChains <= count; i += kChains) {
    for (int chain = 0; chain < kChains; ++chain) add(sum[chain], i + chain);
  }
  for (; i < count; ++i) add(sum[0], i);
  for (int p = 0; p < Packets; ++p) {
    P total = load<P>(out + p * kLanes<T>);
    for (int chain = 0; chain < kChains; ++chain) total = padd(total, sum[chain][p]);
    store(out + p * kLanes<T>, total);
  }
}

template <int Packets, class T>
EIGEN_ALWAYS_INLINE void scatter(double* rows, Index stride, const std::int32_t* at, Index count,
                                 const T* factors, const double* vector) {
  using P = Packet<double>;
  P held[Packets];
  for (int p = 0; p < Packets; ++p) held[p] = load<P>(vector + p * kLanes<double>);
#pragma GCC unroll 2
  for (Index i = 0; i < count; ++i) {
    double* row = rows + at[i] * stride;
    const P factor = broadcast<P>(static_cast<double>(factors[i]));
    for (int p = 0; p < Packets; ++p) {
      store(row + p * kLanes<double>, pmadd(held[p], factor, load<P>(row + p * kLanes<double>)));
    }
  }
}

}  // namespace

template <class T>
void scatter_sum(Mat& table, const std::int32_t* at, Index count, const T* factors,
                 const double* vector) {
  in_registers<double>(0, table.rows(), [&](Index first, auto packets) {
    scatter<decltype(packets)::value>(table.data() + first, table.rows(), at, count, factors,
                                      vector + first);
  });
}

template <class T>
void gather_dots(const MatrixOf<T>& table, const std::int32_t* at, Index count, const T* vector,
                 T* out) {
  if (table.rows() == 0) std::fill_n(out, count, T{});
  in_registers<T>(0, table.rows(), [&](Index first, auto packets) {
    dots<decltype(packets)::value>(table.data() + first, table.rows(), at, count, vector + first,
                                   first == 0, out);
  });
}

template <class T>
void gather_sum(const MatrixOf<T>& table, const std::int32_t* at, Index count, const T* factors,
                T* sum) {
  in_registers<T>(0, table.rows(), [&](Index first, auto packets) {
    sums<decltype(packets)::value>(table.data() + first, table.rows(), at, count, factors,
                                   sum + first);
  });
}

void add_gram_products(const Mat& table, const Index* offsets, Index lines, const std::int32_t* at,
                       const double* values, Mat& totals) {
  in_registers<double>(0, table.rows(), [&](Index first, auto packets) {
    constexpr int kPackets = decltype(packets)::value;
    const double* const from = table.data() + first;
    double* const to = totals.data() + first;
    const Index stride = table.rows();
    for (Index line = 0; line < lines; ++line) {
      const Index begin = offsets[line];
      const Index count = offsets[line + 1] - begin;
      double product[kPackets * kLanes<double>] = {};
      sums<kPackets>(from, stride, at + begin, count, values + begin, product);
      scatter<kPackets>(to, stride, at + begin, count, values + begin, product);
    }
  });
}

template void scatter_sum(Mat&, const std::int32_t*, Index, const float*, const double*);
template void scatter_sum(Mat&, const std::int32_t*, Index, const double*, const double*);
template void gather_dots(const MatrixOf<float>&, const std::int32_t*, Index, const float*, float*);
template void gather_dots(const Mat&, const std::int32_t*, Index, const double*, double*);
template void gather_sum(const MatrixOf<float>&, const std::int32_t*, Index, const float*, float*);
template void gather_sum(const Mat&, const std::int32_t*, Index, const double*, double*);

}  // namespace lrcore::detail
