"""The paper: Leglaive, Alameda-Pineda, Girin and Horaud, ICASSP 2020. It is imported only when it is used.

Section 2, the speech model: `prior.py`, `ffnn.py`, `recurrent.py` and `free_energy.py`; `learner.py` trains them.
Section 3, enhancement: `em.py` loops over an E-step (`vem.py`, `peem.py`, `mcem.py`) and the M-step of
`noise.py` and `nmf.py`.
"""
