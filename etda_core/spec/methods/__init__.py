"""Methods, their options and their needs. Each has a module of its name in `etda_core.methods`."""

from typing import Annotated, TypeAlias, get_args

from pydantic import Field

from etda_core.spec.methods.auto import Auto, NoUpdate
from etda_core.spec.methods.chains import Hmc, Mcmc
from etda_core.spec.methods.kalman import Esmda, Etkf, Ipls, Letkf
from etda_core.spec.methods.particles import Etpf, ImportanceSampling, Letpf, TemperedEtpf

GlobalMethod: TypeAlias = Auto | ImportanceSampling | Etkf | Etpf | TemperedEtpf | Mcmc | Hmc | Ipls
"""Those without a radius, which a study takes as they are."""

MethodSpec: TypeAlias = Annotated[
    GlobalMethod | Letkf | Letpf | Esmda | NoUpdate, Field(discriminator="type")
]

METHOD_NAMES = tuple(
    get_args(options.model_fields["type"].annotation)[0]
    for options in get_args(get_args(MethodSpec)[0])
)
