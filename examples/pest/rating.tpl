ptf ~
~a         ~  coefficient
~b         ~  exponent
~zero      ~  stage of no flow, m
~side_a    ~  coefficient of the side channel
