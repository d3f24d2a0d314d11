// Eigen's packets: one SIMD register of the CPU level being built.
#pragma once

#include <Eigen/Core>
#include <type_traits>

#include "lrcore/matrix.hpp"

namespace lrcore::detail {

template <class T>
using Packet = typename Eigen::internal::packet_traits<T>::type;
template <class T>
inline constexpr Index kLanes = Eigen::internal::packet_traits<T>::size;

using Eigen::internal::pabs;
using Eigen::internal::padd;
using Eigen::internal::pmadd;
using Eigen::internal::pmul;
using Eigen::internal::predux;
using Eigen::internal::predux_max;
using Eigen::internal::psub;

/// Whether Eigen's pmin and pmax return their first argument where either is NaN, as std::min and
/// std::max do. NEON's return the NaN.
template <class P>
inline constexpr bool kFirstBeatsNan = EIGEN_ARCH_i386_OR_x86_64 || std::is_arithmetic_v<P>;

/// b < a ? b : a, on every CPU. So a NaN in b is ignored.
template <class P>
EIGEN_ALWAYS_INLINE P pmin(const P& a, const P& b) {
  if constexpr (kFirstBeatsNan<P>) {
    return Eigen::internal::pmin(a, b);
  } else {
    return Eigen::internal::pselect(Eigen::internal::pcmp_lt(b, a), b, a);
  }
}

/// a < b ? b : a, on every CPU. So a NaN in b is ignored.
template <class P>
EIGEN_ALWAYS_INLINE P pmax(const P& a, const P& b) {
  if constexpr (kFirstBeatsNan<P>) {
    return Eigen::internal::pmax(a, b);
  } else {
    return Eigen::internal::pselect(Eigen::internal::pcmp_lt(a, b), b, a);
  }
}

/// The value where a comparison held, and zero elsewhere. For a scalar, Eigen 5's true is one, and
/// is no bit mask.
template <class P>
EIGEN_ALWAYS_INLINE P where(const P& holds, const P& value) {
  if constexpr (std::is_arithmetic_v<P>) {
    return holds != 0 ? value : 0;
  } else {
    return Eigen::internal::pand(holds, value);
  }
}

/// P is a packet of T, or T itself.
template <class P, class T>
EIGEN_ALWAYS_INLINE P load(const T* from) {
  return Eigen::internal::ploadu<P>(from);
}

template <class P, class T>
EIGEN_ALWAYS_INLINE P broadcast(T value) {
  return Eigen::internal::pset1<P>(value);
}

template <class P, class T>
EIGEN_ALWAYS_INLINE void store(T* to, const P& value) {
  Eigen::internal::pstoreu(to, value);
}

// transposed(rows, k) takes a packet's worth of rows, and gives a packet for each of their
// kTransposed columns from k on.
#if defined(EIGEN_VECTORIZE_AVX) && !defined(EIGEN_VECTORIZE_AVX512)
// Loading two rows into the halves of a register saves all the shuffles between halves.
constexpr int kTransposed = 4;
EIGEN_ALWAYS_INLINE auto transposed(const float* const* rows, Index k) {
  const auto pair = [&](int j) { return _mm256_loadu2_m128(rows[j + 4] + k, rows[j] + k); };
  const __m256 low[2] = {_mm256_unpacklo_ps(pair(0), pair(1)),
                         _mm256_unpacklo_ps(pair(2), pair(3))};
  const __m256 high[2] = {_mm256_unpackhi_ps(pair(0), pair(1)),
                          _mm256_unpackhi_ps(pair(2), pair(3))};
  return Eigen::internal::PacketBlock<Packet<float>, kTransposed>{
      {_mm256_shuffle_ps(low[0], low[1], 0x44), _mm256_shuffle_ps(low[0], low[1], 0xEE),
       _mm256_shuffle_ps(high[0], high[1], 0x44), _mm256_shuffle_ps(high[0], high[1], 0xEE)}};
}
#else
constexpr int kTransposed = kLanes<float>;
EIGEN_ALWAYS_INLINE auto transposed(const float* const* rows, Index k) {
  Eigen::internal::PacketBlock<Packet<float>, kTransposed> block;
  for (int j = 0; j < kTransposed; ++j) block.packet[j] = load<Packet<float> >(rows[j] + k);
  Eigen::internal::ptranspose(block);
  return block;
}
#endif

constexpr int kMostPackets = 8;

/// Cuts a table's rows into pieces that fit in registers, and calls task(first, packets) for each.
template <class T, int Packets = kMostPackets, class Task>
EIGEN_ALWAYS_INLINE void in_registers(Index first, Index size, const Task& task) {
  for (; first + Packets * kLanes<T> <= size; first += Packets * kLanes<T>) {
    task(first, std::integral_constant<int, Packets>{});
  }
  if constexpr (Packets > 1) {
    if (first < size) in_registers<T, Packets - 1>(first, size, task);
  }
}

/// The next multiple of the packet size.
template <class T>
Index padded_size(Index size) {
  return (size + kLanes<T> - 1) / kLanes<T> * kLanes<T>;
}

}  // namespace lrcore::detail
