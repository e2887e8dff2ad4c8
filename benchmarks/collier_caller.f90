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

  subroutine set_scale(mu2) bind(c)
    real(c_double), value :: mu2
    call SetMuUV2_cll(mu2)
    call SetMuIR2_cll(mu2)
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

end module
