! snaking.toml for AUTO-07p: u and its first three derivatives, on x/LENGTH from 0 to 1.

subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  implicit none
  integer, intent(in) :: ndim, icp(*), ijac
  double precision, intent(in) :: u(ndim), par(*)
  double precision, intent(out) :: f(ndim)
  double precision, intent(inout) :: dfdu(ndim, ndim), dfdp(ndim, *)
  double precision, parameter :: length = 50

  f(1:3) = length*u(2:4)
  f(4) = length*((par(1) - 1)*u(1) - 2*u(3) + 2*u(1)**3 - u(1)**5)
  if (ijac == 0) return
  dfdu = 0
  dfdu(1, 2) = length
  dfdu(2, 3) = length
  dfdu(3, 4) = length
  dfdu(4, 1) = length*(par(1) - 1 + 6*u(1)**2 - 5*u(1)**4)
  dfdu(4, 3) = -2*length
  if (ijac == 1) return
  dfdp(:, 1) = 0
  dfdp(4, 1) = length*u(1)
end subroutine

subroutine bcnd(ndim, par, icp, nbc, left, right, residuals, ijac, slopes)
  implicit none
  integer, intent(in) :: ndim, icp(*), nbc, ijac
  double precision, intent(in) :: par(*), left(ndim), right(ndim)
  double precision, intent(out) :: residuals(nbc)
  double precision, intent(inout) :: slopes(nbc, *)

  residuals = [left(2), left(4), right(2), right(4)]
  if (ijac == 0) return
  slopes(:, 1:2*ndim) = 0
  slopes(1, 2) = 1
  slopes(2, 4) = 1
  slopes(3, ndim + 2) = 1
  slopes(4, ndim + 4) = 1
  if (ijac == 2) slopes(:, 2*ndim + 1) = 0
end subroutine

! AUTO links to these too. The start comes from a data file.
subroutine stpnt
end subroutine

subroutine icnd
end subroutine

subroutine fopt
end subroutine

subroutine pvls
end subroutine
