! Calls an installed COLLIER on a batch of points, for collier.py.
module collier_caller
  use iso_c_binding
  use COLLIER
  implicit none
contains

  subroutine start(most_lines, highest_rank) bind(c)
    integer(c_int), value :: most_lines, highest_rank
    call Init_cll(most_lines, highest_rank, '')
    call SwitchOffErrStop_cll()
  end subroutine

  ! COLLIER returns finite + uv * (UV pole) + ir1 * (single IR pole) + ir2 * (double IR pole).
  subroutine set_regulators(mu2, uv, ir1, ir2) bind(c)
    real(c_double), value :: mu2, uv, ir1, ir2
    call SetMuUV2_cll(mu2)
    call SetMuIR2_cll(mu2)
    call SetDeltaUV_cll(uv)
    call SetDeltaIR_cll(ir1, ir2)
  end subroutine

  subroutine start_cache(most_lines) bind(c)
    integer(c_int), value :: most_lines
    call InitCacheSystem_cll(1, most_lines)
  end subroutine

  subroutine tensors(count, n, rank, width, momenta, invariants, mass2, values, errors) bind(c)
    integer(c_int), value :: count, n, rank, width
    complex(c_double_complex), intent(in) :: momenta(0:3, n - 1, count), invariants(n * (n - 1) / 2, count), mass2(n)
    complex(c_double_complex), intent(out) :: values(width, count)
    real(c_double), intent(out) :: errors(0:rank, count)
    complex(c_double_complex) :: uv(width)
    integer :: k
    do k = 1, count
      call InitEvent_cll()
      call TNten_cll(values(:, k), uv, momenta(:, :, k), invariants(:, k), mass2, n, rank, errors(:, k))
    end do
  end subroutine

  ! Each event asks for all diagrams of a process, in one order. Its arguments and values stand one after the other.
  subroutine events(count, diagrams, lines, ranks, momenta, invariants, mass2, values) bind(c)
    integer(c_int), value :: count, diagrams
    integer(c_int), intent(in) :: lines(diagrams), ranks(diagrams)
    complex(c_double_complex), intent(in), target :: momenta(*), invariants(*), mass2(*)
    complex(c_double_complex), intent(out) :: values(*)
    complex(c_double_complex), pointer, contiguous :: p(:, :)
    complex(c_double_complex) :: uv(1000)
    real(c_double) :: errors(0:10)
    integer :: k, d, n, r, width, pairs, at_p, at_s, at_m, at_t
    at_p = 0; at_s = 0; at_t = 0
    do k = 1, count
      call InitEvent_cll(1)
      at_m = 0
      do d = 1, diagrams
        n = lines(d); r = ranks(d)
        width = (r + 1) * (r + 2) * (r + 3) * (r + 4) / 24
        pairs = n * (n - 1) / 2
        associate (T => values(at_t + 1:at_t + width), m => mass2(at_m + 1:at_m + n))
          if (n == 1) then
            call TNten_cll(T, uv(:width), m, n, r, errors(0:r))
          else
            p(0:3, 1:n - 1) => momenta(at_p + 1:at_p + 4 * (n - 1))
            call TNten_cll(T, uv(:width), p, invariants(at_s + 1:at_s + pairs), m, n, r, errors(0:r))
          end if
        end associate
        at_p = at_p + 4 * (n - 1); at_s = at_s + pairs; at_m = at_m + n; at_t = at_t + width
      end do
    end do
  end subroutine

  ! A point's values are COLLIER's array (pairs, n_1, n_2, ...), flattened. A negative n asks for derivatives.
  subroutine coefficients(count, n, rank, width, invariants, m, values, errors) bind(c)
    integer(c_int), value :: count, n, rank, width
    complex(c_double_complex), intent(in) :: invariants(10, count), m(5)
    complex(c_double_complex), intent(out) :: values(width, count)
    real(c_double), intent(out) :: errors(0:rank, count)
    complex(c_double_complex) :: uv(width)
    integer :: k
    do k = 1, count
      call InitEvent_cll()
      call one_point(invariants(:, k), values(:, k), uv, errors(:, k))
    end do
  contains
    subroutine one_point(p, T, Tuv, error)
      complex(c_double_complex), intent(in) :: p(10)
      complex(c_double_complex), intent(out), target :: T(width), Tuv(width)
      real(c_double), intent(out) :: error(0:rank)
      complex(c_double_complex), pointer, contiguous :: B(:, :), Buv(:, :), C(:, :, :), Cuv(:, :, :)
      complex(c_double_complex), pointer, contiguous :: D(:, :, :, :), Duv(:, :, :, :)
      select case (n)
      case (1)
        call A_cll(T, Tuv, m(1), rank, error)
      case (2, -2)
        B(0:rank / 2, 0:rank) => T
        Buv(0:rank / 2, 0:rank) => Tuv
        if (n > 0) call B_cll(B, Buv, p(1), m(1), m(2), rank, error)
        if (n < 0) call DB_cll(B, Buv, p(1), m(1), m(2), rank, error)
      case (3)
        C(0:rank / 2, 0:rank, 0:rank) => T
        Cuv(0:rank / 2, 0:rank, 0:rank) => Tuv
        call C_cll(C, Cuv, p(1), p(2), p(3), m(1), m(2), m(3), rank, error)
      case (4)
        D(0:rank / 2, 0:rank, 0:rank, 0:rank) => T
        Duv(0:rank / 2, 0:rank, 0:rank, 0:rank) => Tuv
        call D_cll(D, Duv, p(1), p(2), p(3), p(4), p(5), p(6), m(1), m(2), m(3), m(4), rank, error)
      end select
    end subroutine
  end subroutine

end module
