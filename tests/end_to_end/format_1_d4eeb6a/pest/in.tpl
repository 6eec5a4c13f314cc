ptf ~
~k                     ~
~h                     ~